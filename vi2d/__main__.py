from vi2d.cli import main

raise SystemExit(main())
