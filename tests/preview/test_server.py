"""What the server refuses, and what it leaves behind."""

import json
import os
import shlex
from http.client import HTTPConnection
from urllib.parse import urlsplit

import psutil

from l1stab import Project
from preview_support import previewing, wait_for
from systems import interrupt


def ask(address, path, body=None, **headers):
    """The status and the body of the answer."""
    connection = HTTPConnection(urlsplit(address).netloc, timeout=60)
    try:
        connection.request("GET" if body is None else "POST", path, body and json.dumps(body), headers)
        response = connection.getresponse()
        return response.status, response.read()
    finally:
        connection.close()


def test_it_answers_only_its_own_page_and_ctrl_c_during_a_render_leaves_nothing(shaky, tmp_path):
    (source := tmp_path / "in.mp4").write_bytes(shaky.read_bytes())
    (temporary := tmp_path / "temporary").mkdir()
    os.link(source, tmp_path / "link.mp4")
    environment = os.environ | {"TMPDIR": str(temporary), "TEMP": str(temporary)}
    # The user's ffmpeg reads at a tenth of the clip's speed, so the render is still running when it is stopped.
    slow = shlex.join(["-vf", "realtime=speed=0.1", "-preset", "ultrafast"])
    with previewing(source, "--ffmpeg", slow, cwd=tmp_path, env=environment) as process:
        address = process.address
        own, root = urlsplit(address), urlsplit(address).path
        server = psutil.Process(process.pid)
        members = [server, *server.children(recursive=True)]
        listening = [c.laddr for member in members for c in member.net_connections() if c.status == "LISTEN"]
        assert listening == [("127.0.0.1", own.port)]
        assert len(root) > 32
        wait_for(lambda: ask(address, root + "plan/0")[0] == ask(address, root + "proxy/1")[0] == 200)

        reads = dict.fromkeys(
            ["", "main.js", "clips", "clip", "state", "proxy/0", "times/0", "plan/0", "plan/0/still/0"]
        )
        writes = {"edit": {"settings": {"crop": 0.1}}, "render": {"output": "refused.mp4"}, "cancel": {"": ""}}
        writes |= {name: {"output": "refused"} for name in ("save", "all/settings", "all/render", "all/cancel")}
        for name, body in (reads | writes).items():
            for wrong_root in "/", root[:-2] + "/", root[:-1] + "x/":
                assert ask(address, wrong_root + name, body)[0] == 403
            for host in f"example.invalid:{own.port}", f"localhost:{own.port}", "127.0.0.1":
                assert ask(address, root + name, body, Host=host)[0] == 403
            for origin in "http://example.invalid", "null", "http://127.0.0.1", f"https://{own.netloc}":
                assert ask(address, root + name, body, Origin=origin)[0] == 403
        assert ask(address, root, Origin=f"http://{own.netloc}")[0] == 200
        for name in "in.mp4", "server.py", "../server.py", "..%2Fserver.py", "proxy/../../in.mp4":
            assert ask(address, root + name)[0] == 404

        for edit in {"settings": {"crop": 7}}, {"settings": {"other": 1}}, {"add": {"kind": "keep"}}, {"output": ""}:
            assert ask(address, root + "edit", edit)[0] == 400
        for output in "in.mp4", "link.mp4", "temporary/../in.mp4":
            status, answer = ask(address, root + "render", {"output": output, "overwrite": True})
            assert (status, b"never overwritten" in answer) == (400, True)

        assert ask(address, root + "render", {"output": "out.mp4"}) == (200, b'{"exists": false}')
        wait_for(lambda: len(server.children(recursive=True)) >= len(members))
        started = server.children(recursive=True)
        status = interrupt(process)
        assert process.wait(60) == status
    assert not any(child.is_running() for child in started)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["in.mp4", "link.mp4", "temporary"]
    assert source.read_bytes() == shaky.read_bytes()


def test_bad_input_gets_one_message_and_no_server(cli, shaky, tmp_path):
    for arguments, words in [
        ([tmp_path / "missing.mp4"], "missing.mp4"),
        (["-"], "pipe"),
        ([shaky, "--keep", "900,900,10,10"], "outside"),
        ([shaky, "--lock-range", "100-200"], "beyond"),
        ([shaky, "--save-subjects", tmp_path / "boxes.csv"], "only the video"),
    ]:
        result = cli("preview", *arguments, "--no-browser")
        assert (result.status > 0, result.out, result.err.count("\n"), words in result.err) == (True, "", 1, True)


def test_ctrl_c_writes_the_project_that_was_asked_for(shaky, tmp_path):
    with previewing(shaky, "--save-project", project := tmp_path / "p.json") as process:
        assert ask(process.address, urlsplit(process.address).path + "edit", {"settings": {"crop": 0.125}})[0] == 200
    assert Project.load(project).settings.crop == 0.125
