"""The page's charts, as shapes that ``templates/charts.html`` draws.

Shapes stretch with the page and text does not, so one chart serves a screen, a phone and paper.
"""
