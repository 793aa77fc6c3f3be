from stanbat.cli import main

main()
