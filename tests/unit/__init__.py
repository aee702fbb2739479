"""The pure parts, on made-up inputs. Nothing here compiles a pass."""
