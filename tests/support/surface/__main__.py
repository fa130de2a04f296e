from support import surface

print("# What this release offers to other programs. tests/support/surface wrote it; add nothing and remove nothing.")
print(surface.to_text(surface.describe()))
