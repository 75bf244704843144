from rarequeue._cli.main import main

main()
