"""Speed beside a peer. Each module has NOW, GOAL and ``run(scale)``; see docs/performance.md."""
