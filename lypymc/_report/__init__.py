"""The HTML pages about a fit and about a validation.

`page.py` and `validation_page.py` gather what the Jinja templates `page.html` and `validation.html`
show. The first page has a calculator: `calculator.py` packs the draws for it, `process.js` computes
risks from them, and `calculator.js` connects that to the form in `calculator.html`.
"""
