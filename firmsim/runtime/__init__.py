"""What long jobs share: progress, interrupts, parallel maps and checkpoints. No economics."""
