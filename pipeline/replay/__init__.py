"""Running policies over recorded losses, real sizes and a steady or recorded link."""
