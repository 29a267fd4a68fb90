"""Runs before main.py, and mends it or its spare from the other. Each ends with its own CRC-32."""

from binascii import crc32


def mend() -> None:
    whole = {}
    for name in ("/main.py", "/main.spare"):
        try:
            with open(name, "rb") as file:
                text = file.read()
        except OSError:
            return  # removed on purpose
        if text[-9:] == f"{crc32(text[:-9]):08x}\n".encode():
            whole[name] = text
    if len(whole) == 1:
        with open("/main.spare" if "/main.py" in whole else "/main.py", "wb") as copy:
            copy.write(whole.popitem()[1])


mend()
