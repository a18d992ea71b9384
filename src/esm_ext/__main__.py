from esm_ext.cli.main import main

main()
