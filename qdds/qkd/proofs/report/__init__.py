"""A certificate and its verdict as one page of HTML. No proof depends on anything here."""
