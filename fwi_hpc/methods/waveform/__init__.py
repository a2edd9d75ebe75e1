"""Where the first release had what `methods.jfwi` holds. Its stored tests still look here."""
