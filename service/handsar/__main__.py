from handsar.cli.main import main

main()
