from mesokin.cli import main

main()
