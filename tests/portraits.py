"""Footage with drawn heads, whose faces OpenCV's Haar cascade finds."""

import cv2
import numpy as np

from l1stab.demo import Take

HEIGHT_RATIO = 1.3


def head(width, has_face=True):
    """An RGBA picture of a head. Its colours are multiplied by its alpha."""
    image = np.zeros((260, 200, 4), np.uint8)

    def oval(x, y, half_width, half_height, rgb):
        cv2.ellipse(image, (x, y), (half_width, half_height), 0, 0, 360, (*rgb, 255), cv2.FILLED)

    oval(100, 120, 96, 116, (50, 35, 25))  # The hair.
    oval(100, 142, 82, 110, (225, 180, 150))
    if has_face:
        for x in 64, 136:
            oval(x, 116, 26, 16, (165, 120, 100))  # The eye's socket, its brow, and the eye.
            oval(x, 97, 25, 5, (70, 50, 40))
            oval(x, 118, 15, 8, (50, 40, 35))
        oval(100, 140, 8, 28, (245, 205, 175))  # The nose, its shadow, and the mouth.
        oval(100, 170, 19, 6, (150, 100, 85))
        oval(100, 202, 32, 8, (140, 70, 70))
    size = width, round(width * HEIGHT_RATIO)
    return cv2.resize(cv2.GaussianBlur(image, (0, 0), 3), size, interpolation=cv2.INTER_AREA)


def paste(picture, box, has_face=True):
    x, y, width, height = box
    drawn, behind = head(width, has_face), picture[y : y + height, x : x + width]
    behind[:] = (drawn[..., :3] + behind * (1 - drawn[..., 3:] / 255)).clip(0, 255)


def two_people(frames=8):
    """A shaky take's RGB pictures, and the (n, 2, 4) boxes of a large head on the right and a small one on the left."""
    pictures = list(Take(size=(320, 180), frames=frames, shake=0.3).pictures())
    boxes = np.array([[[215 + n, 40, 50, 65], [40, 70, 40, 52]] for n in range(frames)])
    for picture, own in zip(pictures, boxes, strict=True):
        for box in own:
            paste(picture, box)
    return pictures, boxes


def centres(boxes):
    return boxes[..., :2] + boxes[..., 2:] / 2
