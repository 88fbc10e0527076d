"""The HTTP service: a durable queue of jobs, the processes that run them, and a web page."""
