from rarequeue._edges.cli import main

main()
