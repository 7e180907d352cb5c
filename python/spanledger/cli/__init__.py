"""The command line. Heavy libraries are imported only inside the commands that need them, to keep the start quick."""
