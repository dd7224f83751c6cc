apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ .Release.Name }}-worker
  labels: {{- include "stillscene.labels" . | nindent 4 }}
spec:
  {{- include "stillscene.pod" (list . "worker") | nindent 2 }}
            {{- include "stillscene.s3" . | nindent 12 }}
            # Left alone, Dask would divide the pod's memory by the node's cores.
            - {name: MEMORY_BYTES, valueFrom: {resourceFieldRef: {resource: limits.memory}}}
          args:
            - dask
            - worker
            - {{ include "stillscene.scheduler" . }}
            - --protocol={{ include "stillscene.protocol" . }}
            - --host=$(POD_IP)
            - --worker-port=8788
            - --nthreads=1
            - --memory-limit=$(MEMORY_BYTES)
            - --no-nanny
            - --no-dashboard
            - --dashboard-address=127.0.0.1:8790
            - --preload=stillscene.workers.preload
          ports:
            - {name: dask, containerPort: 8788}
          {{- include "stillscene.daskProbes" 8790 | trim | nindent 10 }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: {{ .Release.Name }}-worker
  labels: {{- include "stillscene.labels" . | nindent 4 }}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: {{ .Release.Name }}-worker}
  minReplicas: {{ .Values.worker.minReplicas }}
  maxReplicas: {{ .Values.worker.maxReplicas }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: {{ .Values.worker.targetCPUPercent }}}
    {{- with .Values.worker.targetBacklogSeconds }}
    - type: External
      external:
        metric: {name: stillscene_backlog_cpu_seconds}
        target: {type: AverageValue, averageValue: {{ quote . }}}
    {{- end }}
