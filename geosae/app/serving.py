"""Starting the app on this machine's loopback address, and ending it tidily."""

import secrets
import signal
import socket
import threading
import webbrowser
from contextlib import closing, suppress

import uvicorn

from geosae.app.guard import Guard
from geosae.app.server import Session
from geosae.app.workspace import Workspace
from geosae.errors import InputError


def serve(port: int, open_browser: bool) -> None:
    """Run until Ctrl+C or the page's Quit. Port 0 takes any that is free."""
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except (OSError, OverflowError) as error:
        raise InputError(f"Port {port} cannot be used ({error}). Leave out --port.") from None
    port, token = listener.getsockname()[1], secrets.token_hex(20)

    def end(*details: object) -> None:
        server.should_exit = True

    with listener, closing(Session(Workspace(), end)) as session:
        application = Guard(session.application(token), token, port)
        settings = uvicorn.Config(
            application, log_level="critical", ws="none", timeout_graceful_shutdown=1
        )
        server = uvicorn.Server(settings)
        # uvicorn passes these on when it has ended. SIGHUP is a terminal that was closed.
        for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
            with suppress(AttributeError, ValueError):
                signal.signal(getattr(signal, name), end)
        address = f"http://127.0.0.1:{port}/{token}/"
        print(f"{address}\nKeep this window open while you work. Ctrl+C ends the app.", flush=True)
        if open_browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        server.run([listener])
