from gitfedora.cli.entry import main

main()
