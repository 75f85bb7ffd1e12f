# usage: client.py STEP NAME.  See check_gdbm_client in preload.sh.
import dbm.gnu
import os
import shelve
import sys
import unittest

step, name = sys.argv[1:]
records = {"key %d" % n: [n] * (n % 50) for n in range(1000)}
case = unittest.TestCase()

if step == "write":
    with shelve.open(name, "n") as shelf:
        shelf.update(records)
elif step == "read":
    case.assertEqual(dbm.whichdb(name), "dbm.gnu")
    with shelve.open(name, "r") as shelf:
        case.assertTrue(dict(shelf) == records)
elif step == "clear":
    with dbm.open(name, "w") as db:
        key = db.firstkey()
        while key is not None:
            del db[key], records[key.decode()]
            key = db.nextkey(key)
        case.assertEqual((len(db), records), (0, {}))
elif step == "suite":
    with dbm.gnu.open(name, "n"), open(name, "rb") as file:
        case.assertEqual(file.read(12)[8:], b"tdbm")
    from test.test_dbm_gnu import TestGdbm, filename

    def test_reorganize(self):
        """CPython's, less its demand that a delete leave the file's size alone."""
        self.g = dbm.gnu.open(filename, "c")
        empty = os.path.getsize(filename)
        self.g["x"] = "x" * max(empty, 10000)
        full = os.path.getsize(filename)
        self.assertGreater(full, empty)
        del self.g["x"]
        self.g.reorganize()
        self.assertIn(os.path.getsize(filename), range(empty, full))

    TestGdbm.test_reorganize = test_reorganize
    for module in "test_dbm_gnu", "test_dbm", "test_shelve":
        tests = unittest.defaultTestLoader.loadTestsFromName("test." + module)
        result = unittest.TextTestRunner().run(tests)
        case.assertTrue(result.wasSuccessful() and result.testsRun > len(result.skipped))
else:
    sys.exit("no such step")
