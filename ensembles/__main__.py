from ecosweep.cli import main

main(prog_name="ecosweep")
