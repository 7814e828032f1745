"""What the user is told, as data: a kind, its frames and its remedies. The words are chosen last, by the host."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

MOST_NAMED_STRETCHES = 5  # A message names no more, so that it stays short enough to read.

# A cause may use the notice's details, and `when` for its stretches.
CAUSES = {
    "other": "{text}",
    "unmeasured": "The camera's motion could not be measured {when}, so the shake stays there.",
    "ambiguous": "Two parts of the picture move differently {when}, and either could be the background.",
    "left_alone": "Stabilizing would have added shake {when}, so that is left as it was.",
    "lock_slips": "The lock did not hold {when}, and the view moves.",
    "drift": "Stabilizing adds drift or tilt {when}.",
    "shaky": "Much of the shake stays {when}.",
    "shaky_at_limit": "Much of the shake stays {when}, since it is too large for the crop.",
    "hazy_border": "The filled border is blurred {when}, where no other frame shows what lies beyond the edge.",
    "no_tilts": "This motion does not say which way is up, so nothing is levelled. It is from a gyro, or from a "
    "release before 0.3, in which case it must be made again.",
    "unknown_tilt": "The picture does not show clearly which way is up {when}, so it is not levelled there.",
    "not_level": "The crop cannot hold the whole turn to level {when}.",
    "subject_too_large": "The subject is too large for a window of {aspect} in frames {frames}, so it is centred and "
    "cut off there.",
    "subject_cut": "The crop cuts off the subject in frames {frames}.",
    "subject_lost": "The subject was lost in frames {frames}, and is let go there.",
    "no_face": "No face was found, so the clip is stabilized as usual. A face must look towards the camera, and be at "
    "least a twentieth of the picture wide.",
    "no_subject": "No subject was found {when}, so the picture is framed as usual there.",
    "anchor_lost": "The anchor was lost {when}, so the scene is steadied there instead.",
    "border_without_fill": "There is no border to make {border}, since fill is 0.",
    "bars_not_filled": "A picture with bars cannot be filled in another shape, so it is cropped.",
    "no_room_to_level": "With no crop there is no room to turn the picture, so it is not levelled.",
    "no_room_to_lock": "With no crop there is no room to hold the view still, so it is not locked.",
    "no_room_to_follow": "With no crop there is no room to move the picture, so the subject is not followed.",
    "no_room_to_offset": "There is no room to move the window by the offset {when}.",
    "shot_enlarged": "The picture lies within bars {when}, so it is enlarged up to {ratio:g} times as much there.",
    "output_shrunk": "The picture lies within bars {when} and may not be enlarged, so the whole output is {ratio:g} "
    "times smaller.",
    "no_sharpness": "This motion does not say which frames are sharp, so none is deblurred.",
    "other_footage": "The project's marks were made on other footage, so only its settings are used.",
    "footage_unknown": "The project's marks are used, but it is not certain that they were made on this footage.",
    "mark_outside": "The project's {name} is marked only outside this clip and is not found in it, so it is left out.",
    "file_of_other_copy": "{name} is for another size or trim of the clip, so it is left out.",
    "not_in_host": "{host} cannot use the project's {what}, so that is left out.",
    "resumed": "An earlier run has {stage} {count} of the {total} parts, so this one goes on from there.",
    "not_carried": "{text}",
    "gyro_gap": "{name} does not cover frames {frames}, so they are not stabilized.",
}
# Each remedy is a clause in the imperative.
REMEDIES = {
    "more_crop": "allow more crop",
    "enough_crop": "allow a crop of {crop:g}",
    "some_crop": "allow some crop",
    "less_crop": "lower the crop",
    "free_zoom": "free the zoom",
    "upscale": "allow upscaling",
    "some_fill": "give a fill, such as 0.15",
    "cut_bars": "cut the bars off first",
    "less_fill": "lower the fill",
    "less_strength": "lower the strength",
    "shorter_lock": "lock only where the camera holds",
    "lock_or_keep": "lock only where the subject stays in view",
    "nearer_shape": "choose a shape nearer the source's",
    "anchor": "give an anchor on what should stand still",
    "mark_anchor": "mark it again on one of those frames, if it is in view",
    "ignore": "have what moves by itself ignored",
    "gyro": "use a gyro log",
    "trim": "trim that part",
    "analyse_again": "analyse the pictures again",
    "horizon": "give a horizon: a line that should be level",
    "subject_box": "give a box around the subject",
    "another_box": "give another box on one of them, if it is in view",
    "mark_again": "mark this clip anew",
    "deblur": "try --deblur",
    "no_gyro": "leave out --gyro",
    "gyro_file": "give --gyro a .gcsv or .csv file",
    "in_parts": "stabilize each part with --start and --end",
    "one_size": "scale it to one size",
    "keep_fields": "give --no-deinterlace to stop this",
    "other_field": "give --fields with the other order if the result judders",
    "check_options": "check the options",
    "other_codec": "choose another --codec",
    "matroska": "write an .mkv file",
}


@dataclass(frozen=True)
class Notice:
    """Something that the user should know of a result.

    Attributes
    ----------
    kind : str
        What happened. docs/api.md lists the kinds.
    frames : tuple of (start, stop)
        Every stretch of frames that it concerns. As in `range`, stop is not included.
    seconds : tuple of (first, last)
        The times of each stretch's first and last frame.
    remedies : tuple of str
        The names of what may help, with the likeliest first.
    details : mapping
        Any other facts that the message states, such as the crop that would be enough.
    """

    kind: str
    frames: tuple[tuple[int, int], ...] = ()
    seconds: tuple[tuple[float, float], ...] = ()
    remedies: tuple[str, ...] = ()
    details: Mapping[str, str | float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in "frames", "seconds":
            object.__setattr__(self, name, tuple(map(tuple, getattr(self, name))))
        object.__setattr__(self, "remedies", tuple(self.remedies))
        self.worded()  # This raises for a kind, a remedy or a detail that is not known.

    def __str__(self) -> str:
        return self.worded()

    def worded(self, terms: Mapping[str, str] | None = None) -> str:
        """Put the notice into sentences.

        Parameters
        ----------
        terms : mapping of str to str, optional
            A host's own clauses for some remedies, by their names. A remedy whose clause is empty is left out.

        Returns
        -------
        str
            The cause, followed by the remedies.
        """
        cause = CAUSES[self.kind].format(when=name_times(self.seconds), frames=name_frames(self.frames), **self.details)
        clauses = [(REMEDIES | dict(terms or {}))[name].format(**self.details) for name in self.remedies]
        *others, last = list(filter(None, clauses)) or [""]
        advice = f"{', '.join(others)}, or {last}" if others else last
        return printable(f"{cause} {advice[0].upper()}{advice[1:]}." if advice else cause)


def printable(text: str) -> str:
    """The text with its control characters spelled out. A name, or a line of a file, could else command a terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: ascii(found[0])[1:-1], text)


def name_times(seconds: tuple[tuple[float, float], ...]) -> str:
    """Stretches of time in words, such as "at 1.0-2.5 s, 6.5 s". Those that meet once they are rounded are joined."""
    tenths: list[list[float]] = []
    for first, last in ((round(max(time, 0), 1) + 0.0 for time in stretch) for stretch in seconds):
        if tenths and first <= tenths[-1][1]:
            tenths[-1][1] = last
        else:
            tenths.append([first, last])
    return "at " + _listed([f"{a:.1f} s" if a == b else f"{a:.1f}-{b:.1f} s" for a, b in tenths], MOST_NAMED_STRETCHES)


def name_frames(frames: tuple[tuple[int, int], ...], most: int = 8) -> str:
    """Stretches of frames in words, such as "3, 10-24, 40-41". At most `most` are listed."""
    return _listed([f"{start}" if stop == start + 1 else f"{start}-{stop - 1}" for start, stop in frames], most)


def _listed(names: list[str], most: int) -> str:
    more = len(names) - most
    return ", ".join(names[:most]) + (f" and {more} more stretch{'es' * (more > 1)}" if more > 0 else "")
