"""What an adapter and the service say to each other, as bytes and as checked values. No sockets belong here."""
