from daq_service.cli import main

main()
