"""What a cell can be besides plain text."""


class TrueNumber(str):
    """A workbook's numeric cell. It has a decimal point, whatever the text cells have."""
