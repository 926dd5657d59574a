from gitfedora.cli.main import main

main()
