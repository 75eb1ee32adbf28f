"""The HTML report. Each module of ``parts`` fills one section, and ``_page`` renders them."""
