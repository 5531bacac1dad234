"""Recordings and the models that hear them. Nothing else imports the packages of the `speech` extra."""
