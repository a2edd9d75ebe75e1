"""What the commands do, a module for each.

They build on `scheduler`, `appraisal`, `inputs` and `store`, whose imports point in that order.
"""
