from spanledger.cli.start import main

main()
