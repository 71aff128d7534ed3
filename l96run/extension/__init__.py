"""How components are declared, found and added: options, the registry and plug-ins."""
