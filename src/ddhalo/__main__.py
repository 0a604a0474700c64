from ddhalo.cli import main

main()
