"""The viewer's static files, and the templates of the report and of the page that refuses a visitor."""
