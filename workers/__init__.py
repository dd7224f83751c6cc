"""A scene on a cluster: read, survey, plan, filter, write."""
