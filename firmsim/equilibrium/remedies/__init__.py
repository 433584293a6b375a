"""What to change when a model is refused. Each remedy is solved before it is offered."""
