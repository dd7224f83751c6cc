"""From a request to a plan: open the scene, find its recipe, and describe the result."""

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.joint import OverDates
from stillscene.filters.core.messages import notes_and_warnings
from stillscene.filters.recipes.resolving import make_recipe
from stillscene.filters.registry import is_auto, make_filter
from stillscene.workers.cluster.capacity import Capacity
from stillscene.workers.cluster.versions import software
from stillscene.workers.inputs.opener import Guard, Opener
from stillscene.workers.opening.scenes import open_scene
from stillscene.workers.planning.conversion import plan_conversions
from stillscene.workers.planning.noise_map import describe_noise_map
from stillscene.workers.planning.plan import Plan, PlannedGroup
from stillscene.workers.planning.result import describe_result
from stillscene.workers.planning.sizing import Sizing
from stillscene.workers.planning.thermal_noise import floorless_bands, restored_where_despeckled, with_noise_restored
from stillscene.workers.request import Request


def make_plan(request: Request, capacity: Capacity = Capacity(), guard: Guard | None = None) -> Plan:  # noqa: B008
    """Return the plan of a request, with chunks that suit a cluster of ``capacity``. Nothing is written.

    ``guard`` is shown each file before it is opened. Raises ``InputError`` if the request cannot be carried out.
    """
    # A mistake in the parameters is found before the scene is touched.
    chosen = None if is_auto(request.filter) else make_filter(request.filter, request.parameters)
    if request.format == "cog" and request.zarr_version != 2:
        raise InputError("the Zarr version is for a Zarr result: leave it out, or write .zarr", option="zarr_version")
    notes: list[str] = []
    scene = open_scene(request.locations, Opener(request, notes, guard, aligns=isinstance(chosen, OverDates)))
    scene = with_noise_restored(scene, chosen, request)
    sample = scene.sample()
    sample.floorless = floorless_bands(scene)
    sample.wants_domains = request.output_domain is not None
    recipe = make_recipe(sample, request.filter, request.parameters, request.meaning, notes)
    scene = restored_where_despeckled(scene.described(bands=recipe.bands), recipe, notes)
    domain = request.output_domain or ("intensity" if request.calibrate else None)
    conversions = plan_conversions(scene, recipe, domain, request.subtract_noise)
    asked = [each for each in conversions if each.is_asked]
    result = describe_result(scene.description, recipe, request.dtype, asked, sample, notes)
    noise_map = describe_noise_map(scene.description, recipe, notes) if request.noise_map else None
    plain_notes, warnings = notes_and_warnings(notes)
    return Plan(
        software=software(),
        scene=scene,
        input_version=scene.version(),
        meanings=recipe.meanings,
        groups=tuple(map(PlannedGroup.of, recipe.groups)),
        conversions=conversions,
        result=result,
        noise_map=noise_map,
        format=request.format,
        zarr_version=request.zarr_version,
        overviews=request.overviews or request.format == "cog",
        chunk=Sizing(scene, recipe).chunk(request.chunk, capacity),
        notes=plain_notes,
        warnings=warnings,
    )
