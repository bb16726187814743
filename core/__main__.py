from agileopt.cli import main

raise SystemExit(main())
