"""The tests of the verdict, a module for each. `verdict.rule.CHECKS` lists them in order."""
