from gcbs.cli import main

raise SystemExit(main())
