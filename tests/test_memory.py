import subprocess
import sys

import pytest

from apcreg import DataError
from apcreg._memory import require_memory


@pytest.mark.skipif(sys.platform == "win32", reason="the system does not say what is available")
def test_work_beyond_the_machine_is_refused_with_its_size():
    with pytest.raises(DataError, match=r"This needs about 1,000,000.0 GB .* available. Do less."):
        require_memory(1e15, "This", "Do less.")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_a_cap_on_the_address_space_counts():
    code = (
        "import resource; from apcreg._memory import available_memory;"
        "resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2); print(available_memory())"
    )
    assert float(subprocess.check_output([sys.executable, "-c", code])) < 2.9e9
