"""Input data: the case format (`schema`), its reader (`loading`), and the planning problem it defines (`problem`)."""
