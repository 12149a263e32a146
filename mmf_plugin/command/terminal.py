"""What the command says: warnings and errors as one line each."""

import io
import sys


def tolerate_any_console() -> None:
    """Write what the console's encoding lacks, such as a Greek letter in a name, as an escape instead of failing."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def one_line(message: str) -> str:
    """Without line breaks, or control characters from a file that would act on the terminal."""
    return "".join(c if c.isprintable() else "?" for c in " ".join(message.split()))


def say(message: str) -> None:
    """Print a warning or an error as one line."""
    print(f"mmf: {one_line(message)}", file=sys.stderr, flush=True)


def explain(error: BaseException) -> str:
    """An exception as one line that needs no traceback."""
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    elif isinstance(error, MemoryError):
        text = f"not enough memory ({error})" if str(error) else "not enough memory"
        text += "; lower --order or decimate the mesh"
    elif isinstance(error, ValueError | OSError | ImportError | RuntimeError) and str(error):
        text = str(error)
    else:
        text = f"{type(error).__name__}: {error} (MMF_TRACEBACK=1 shows where)"
    return one_line(text)
