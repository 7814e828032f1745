"""Deleting the renders that nothing shows any more."""

import json
import os
import re
import shutil
import tempfile
from pathlib import Path

import bpy

from ..outputs import rendered_output
from ..stored import record
from ..timeline import strips
from ..timeline.strips import StripError
from . import operators

# The worker names its renders like this. Any other file belongs to the user.
RENDER_NAME = re.compile(r".*-[0-9a-f]{10}(\.mkv)?")
MOST_LISTED_NAMES = 20  # More names than this would not fit on a laptop's screen.


def unused_renders() -> list[Path]:
    """The renders that neither this project nor any project saved in its folder shows. They share their renders."""
    folder = Path(rendered_output.folder())
    renders = [path for path in sorted(folder.glob("*")) if RENDER_NAME.fullmatch(path.name)]
    paths = [*bpy.utils.blend_paths(), *_paths_in(bpy.data)]
    for project in sorted(folder.parent.glob("*.blend")) if renders else ():
        paths += _paths_in_saved(project)
    names = {part for path in paths for part in re.split(r"[\\/]", path)}
    return [path for path in renders if path.name not in names]


def _paths_in(data: bpy.types.BlendData) -> list[str]:
    paths = [block.filepath for block in (*data.movieclips, *data.images)]
    for editor in filter(None, (scene.sequence_editor for scene in data.scenes)):
        footage = [strip for strip in editor.strips_all if strip.type in ("MOVIE", "IMAGE")]
        paths += [path for strip in footage for path in (strips.footage_path(strip), strip.get(record.BEFORE, ""))]
    return paths


def _paths_in_saved(project: Path) -> list[str]:
    try:
        with tempfile.TemporaryDirectory() as folder, bpy.data.temp_data() as data:
            copy = shutil.copy(project, folder)  # Blender loads nothing from the file that it has open.
            with data.libraries.load(copy) as (saved, loaded):
                loaded.scenes, loaded.movieclips, loaded.images = saved.scenes, saved.movieclips, saved.images
            return _paths_in(data)
    except (OSError, RuntimeError):
        raise StripError(f"{project.name} cannot be read, and it may show them. Move it to another folder") from None


def _megabytes(path: Path) -> float:
    """The size of a render. Hard links to the footage's own images take no space, so they are not counted."""
    files = [file.stat() for file in (path.iterdir() if path.is_dir() else [path])]
    return sum(file.st_size for file in files if file.st_nlink == 1) / 1e6


class L1STAB_OT_delete_unused_renders(bpy.types.Operator):
    """List the renders that no project in this folder shows, and then delete them. This cannot be undone"""

    bl_idname, bl_label = "l1stab.delete_unused_renders", "Delete Unused Renders"
    __annotations__ = {"listed": bpy.props.StringProperty(options={"HIDDEN", "SKIP_SAVE"})}

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        has_renders = bpy.data.filepath and os.path.isdir(rendered_output.folder())
        return operators.may_run(cls, has_renders, "The project has no renders")

    def _unused(self) -> list[Path]:
        """The unused renders. If there are none, the reason is reported to the user."""
        try:
            found = unused_renders()
        except StripError as error:
            self.report({"ERROR"}, f"No render is deleted: {error}")
            return []
        if not found:
            self.report({"INFO"}, "Every render is in use, here or in a project as it was last saved")
        return found

    def invoke(self, context: bpy.types.Context, event: bpy.types.Event) -> set[str]:
        if not (found := self._unused()):
            return {"CANCELLED"}
        self.listed = json.dumps({path.name: _megabytes(path) for path in found})
        return context.window_manager.invoke_props_dialog(self, width=420, confirm_text="Delete")

    def draw(self, context: bpy.types.Context) -> None:
        sizes, column = json.loads(self.listed or "{}"), self.layout.column(align=True)
        column.label(text=f"No project in this folder shows these ({sum(sizes.values()):.1f} MB):")
        for name in list(sizes)[:MOST_LISTED_NAMES]:
            column.label(text=f"{name} ({sizes[name]:.1f} MB)", icon="FILE_MOVIE", translate=False)
        if len(sizes) > MOST_LISTED_NAMES:
            column.label(text=f"and {len(sizes) - MOST_LISTED_NAMES} more")

    def execute(self, context: bpy.types.Context) -> set[str]:
        deleted = []
        for path in self._unused():
            if self.listed and path.name not in json.loads(self.listed):
                continue
            try:
                if path.is_dir() and not path.is_symlink():
                    shutil.rmtree(path)
                else:
                    path.unlink()
                deleted.append(path.name)
            except OSError as error:
                self.report({"WARNING"}, f"{path.name} cannot be deleted: {error.strerror}. Close what has it open")
        if deleted:
            self.report({"INFO"}, f"Deleted {', '.join(deleted)}")
        return {"FINISHED"} if deleted else {"CANCELLED"}
