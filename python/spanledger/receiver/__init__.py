"""Takes OTLP over gRPC and HTTP, and answers only when the rows are on disk."""
