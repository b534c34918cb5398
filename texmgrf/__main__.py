from texmgrf.cli import main

main()
