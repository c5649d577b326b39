from . import layers as layers
from . import ops as ops
from .backbones import create_backbone as create_backbone
from .backbones import list_backbones as list_backbones
from .backbones import register_backbone as register_backbone
from .errors import UserError as UserError
from .estimators.classifier import Classifier as Classifier
from .estimators.detector import AnomalyDetector as AnomalyDetector
from .estimators.forecaster import Forecaster as Forecaster
from .estimators.loading import load as load
from .layers.contract import Backbone as Backbone
from .layers.contract import Encoding as Encoding
from .layers.contract import EncodingShape as EncodingShape
from .runs.saved import load_backbone as load_backbone
from .tasks import list_tasks as list_tasks
from .tasks import register_task as register_task
from .tasks.base import Result as Result
from .tasks.base import Start as Start
from .tasks.base import Task as Task
from .tasks.model import TaskModel as TaskModel
from .tasks.network import Network as Network
from .training.loop import Objective as Objective

__version__: str
