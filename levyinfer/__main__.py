from levyinfer.cli import main

main()
