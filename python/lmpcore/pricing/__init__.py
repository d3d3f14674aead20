"""From a solved dispatch to tables, components and explanations, in the user's units."""
