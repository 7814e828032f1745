"""`l1stab preview`: a local server, and a page that plays a clip stabilized and edits its `Job`.

The server solves, and the page warps a small copy of the clip, the proxy, by the plan.
"""
