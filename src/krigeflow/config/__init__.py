"""The config's keys, defaults and checks. Importing it costs no more than importing Pydantic."""
