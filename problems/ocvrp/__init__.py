"""Omnichannel routing: one fleet restocks stores and takes online orders from their shelves to customers."""
