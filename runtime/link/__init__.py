"""What the processes share: messages, sockets, access and pacing."""
