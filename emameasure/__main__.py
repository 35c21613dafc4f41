from emameasure._cli.app import main

main()
