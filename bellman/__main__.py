from bellman._doors.cli.main import main

raise SystemExit(main())
